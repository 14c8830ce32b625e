"""The pp-inertia command. It parses, calls the public interface, and prints."""
