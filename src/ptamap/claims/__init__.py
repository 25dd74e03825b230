"""The paper's quantitative statements against what the library measures.

The numbers written in these modules are the paper's and the corrected predictions. Every measured value is computed.
"""
