"""Mirroring stores into object storage, from their files alone, so that no outage holds them up."""
