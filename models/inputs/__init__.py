"""From files to validated scenarios: TOML, tables, series, sessions and trips."""
