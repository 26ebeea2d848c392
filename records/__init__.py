"""What is on record, read from the journal, for the daemon's requests and the commands alike."""
