"""From files in any order to a study file: open them, tell which is which, match their columns, and write it down."""
