"""What `import fwave` offers to a script or a notebook."""
