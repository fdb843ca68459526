"""What a campaign is: its model, parameters, targets and search, validated."""
