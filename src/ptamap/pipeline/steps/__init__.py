"""What the rules call, laid out like the rule files and named after the rules. No mathematics lives here."""
