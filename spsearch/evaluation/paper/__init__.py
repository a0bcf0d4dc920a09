"""Does the paper reproduce? Its protocol, on labelled files."""
