"""Writing a one-pass model as an ONNX graph from a waveform to its stems."""

__all__: list[str] = []
