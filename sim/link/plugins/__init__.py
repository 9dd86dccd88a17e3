"""Schemes that come from outside sncsim: loading them, telling them apart, and sending them."""
