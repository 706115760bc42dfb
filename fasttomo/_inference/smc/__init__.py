"""Sequential Monte Carlo: the cloud, the loop and its moves. The paper reviews it in Appendix B."""
