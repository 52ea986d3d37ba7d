"""The same problem in cell-centred finite volumes: its `operator`, and its `direct` solve."""
