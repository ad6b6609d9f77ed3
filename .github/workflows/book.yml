name: Book

on:
  push:
    branches: [main]
  workflow_dispatch:

permissions:
  contents: write

concurrency:
  group: book

jobs:
  publish:
    runs-on: ubuntu-latest
    timeout-minutes: 30
    env:
      MORTLIB_REPOSITORY: ${{ github.server_url }}/${{ github.repository }}
    steps:
      - uses: actions/checkout@v5
      - uses: actions/setup-python@v6
        with:
          python-version: "3.11"
          cache: pip
      # From the saved outputs, so that no table that reveals a source file is published.
      - run: python run.py book --no-run
      # Pages serves a branch, because Colab can open notebooks only from one.
      - name: Push the book to the branch gh-pages
        run: |
          git config user.name "github-actions[bot]"
          git config user.email "github-actions[bot]@users.noreply.github.com"
          pipx run ghp-import --no-jekyll --no-history --push --force _build/html
