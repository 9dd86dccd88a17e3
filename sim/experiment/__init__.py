"""From a config to stored counts: batches, stop rules, the store and the workers."""
