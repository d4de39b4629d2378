# Copy this to .github/workflows/. Set the variables and secrets in the repository's settings:
# GITWAL_SOURCE is the git URL of gitwal itself, and the keys are those of the `gc` policy.
name: gitwal maintenance
on:
  schedule:
    - cron: "17 3 * * 0"
  workflow_dispatch:
permissions: {}
jobs:
  maintain:
    runs-on: ubuntu-latest
    steps:
      - uses: actions/setup-python@v5
        with:
          python-version: "3.12"
      - name: Install
        env:
          SOURCE: ${{ vars.GITWAL_SOURCE }}
        run: pip install "gitwal[s3,crypto] @ git+$SOURCE"
      - name: Compact and collect
        env:
          REMOTE: ${{ vars.GITWAL_REMOTE }}
          AWS_REGION: ${{ vars.AWS_REGION }}
          AWS_ACCESS_KEY_ID: ${{ secrets.AWS_ACCESS_KEY_ID }}
          AWS_SECRET_ACCESS_KEY: ${{ secrets.AWS_SECRET_ACCESS_KEY }}
          GITWAL_KEY: ${{ secrets.GITWAL_KEY }} # Only for an encrypted remote.
        run: gitwal compact --with-gc "$REMOTE"
