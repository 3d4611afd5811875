"""Small things that every layer uses: messages, types, checks and the two stacks' differences."""
