"""What is on offer, and the odds of each choice against nothing being meant."""
