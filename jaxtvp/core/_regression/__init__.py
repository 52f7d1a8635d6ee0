"""The kernel regression itself: its data, its weights and its estimators."""
