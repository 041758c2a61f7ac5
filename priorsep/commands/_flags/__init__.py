"""The commands' flags. Nothing heavy is imported here, so that --help is instant."""
