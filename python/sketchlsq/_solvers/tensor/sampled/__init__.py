"""Solutions within `eps`, from a tensor sketch or a sample of rows. Start at `routes.py`."""
