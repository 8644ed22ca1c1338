"""Users' atmospheres: from a file in any format to levels or layers."""
