"""The command line: arguments and printing. No mathematics."""
