"""The classes of ours that saved models hold. They need no other part of woatune."""
