"""The effect of a treatment on the time to an event, with censoring and competing events."""
