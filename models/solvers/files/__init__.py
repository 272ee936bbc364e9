"""The text of exported models: names, opening comments, and each format."""
