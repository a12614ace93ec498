"""What the routes of histories take and give."""

from typing import Annotated

from pydantic import Field

from app.risk.ratings import ScaleName

Label = Annotated[str, Field(min_length=1, max_length=100)]
Scale = ScaleName | Annotated[dict[Label, list[Label]], Field(min_length=1, max_length=100)]
"""A scale's name, or ordered groups of labels, best first."""
