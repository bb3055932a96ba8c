"""The methods: where each gets its memberships, and how it sets the rule's level."""
