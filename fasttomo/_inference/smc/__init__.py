"""Sequential Monte Carlo: the cloud, its lineage, and the loop. The paper reviews it in Appendix B."""
