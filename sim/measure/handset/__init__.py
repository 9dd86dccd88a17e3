"""An NR handset's transmitter, as 3GPP TS 38.101-1 judges it for power class 3."""
