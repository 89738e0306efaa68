"""A made-up world of eels whose truth is known. It shares no equation, and no code, with the models that it tests."""
