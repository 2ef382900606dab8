"""MATLAB files, and the exports of BIOPAC and LabChart among them."""
