"""What can enter the model, and how it is read, held and multiplied."""
