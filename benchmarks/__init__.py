"""Speed and memory, as ratios to a direct solve in the same run. See docs/performance.md."""
