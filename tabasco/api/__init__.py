"""What users call. The arithmetic is in the folders below this one."""
