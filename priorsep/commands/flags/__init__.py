"""The commands' flags. Nothing heavy is imported here, so that --help is instant."""

__all__: list[str] = []
