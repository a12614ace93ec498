"""The intensity model: rating transitions as competing risks in continuous time. See `model.py`."""
