"""Turning a module of PyTorch into one of our models. Nothing here is imported before it is needed.

| File | Job |
|---|---|
| `exporting.py` | Tracing the module in one mode, with a mark at the output of each of its parts |
| `values.py` | Such a trace as values, and the two modes as one |
| `operations.py` | Each of PyTorch's operations in the language of formulas |
| `layers.py` | The values that we have a layer for |
| `lines.py` | The code between those, as the text of a formula |
| `network.py` | Layers, formulas and skip connections in a row, under PyTorch's names |
| `converting.py` | The whole, and its check |
| `hub.py` | The models of timm and transformers by their names |
"""
