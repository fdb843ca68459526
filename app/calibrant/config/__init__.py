"""The files that users write: campaigns, sites, tables of targets and earlier logs."""
