"""Tables of numbers in text. Start with `table`; the other modules are its steps."""
