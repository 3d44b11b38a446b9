"""The simulated grid."""
