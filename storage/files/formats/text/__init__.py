"""Tables of numbers in text. Start with `table`; `rows` and `numbers` are its steps."""
