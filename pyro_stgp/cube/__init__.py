"""The cube: its contract, its vintages, hotspot rules and inspection."""
