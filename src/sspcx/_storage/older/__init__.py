"""Every reader of a form that an earlier release stored."""
