"""Reads Avro. A schema's text and payloads come in; a plain Python value for each payload goes out."""
