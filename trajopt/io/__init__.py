"""Reading and writing scenario files and result files.

A scenario is parsed (`toml_reading`), changed by dotted keys (`overrides`) and made into a problem (`scenario`) of the
class that it names (`registry`). A result becomes plain values (`result_codec`) and then JSON (`result_file`).
"""
