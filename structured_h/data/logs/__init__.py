"""From a log as a plant exports it to samples that a method can trust."""
