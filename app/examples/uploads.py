"""The example files as if they had been uploaded, for the built-in datasets."""

from app.examples import FOLDER
from app.infra.settings import Settings
from app.infra.web.upload import Options, Upload


def example_upload(name: str, options: type[Options]) -> Upload[Options]:
    """The example file `name` as an upload with default options."""
    # Default limits: a deployment's own must not change what an example is.
    return Upload((FOLDER / name).read_bytes(), False, name, options(), Settings.model_construct())
