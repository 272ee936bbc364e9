"""Bundled cases: a folder a game, a TOML file a case."""
