"""What disturbs the signal between the channel and the receiver."""
