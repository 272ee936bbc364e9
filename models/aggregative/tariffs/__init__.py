"""Tariffs that an operator can choose, each played by selfish EVs."""
