name: The latest HAOS

on:
  schedule:
    - cron: "17 4 * * 2"
  workflow_dispatch:
    inputs:
      version:
        description: A HAOS version
        default: latest

permissions:
  contents: read

jobs:
  try:
    runs-on: ubuntu-latest
    timeout-minutes: 180
    container:
      image: rust:1.95-bookworm
    steps:
      - uses: actions/checkout@v4
      - name: Convert it, boot it and install it
        shell: bash
        env:
          VERSION: ${{ inputs.version || 'latest' }}
        run: scripts/test-release "$VERSION" | tee -a "$GITHUB_STEP_SUMMARY"
