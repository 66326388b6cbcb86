# Copy this to .github/workflows/, and `release` to the repository's root. The secret RELEASE_KEY holds the
# private SSH key, and release.pub the keys that devices trust.
name: Release
on:
  workflow_dispatch:
    inputs:
      channel:
        description: Channel
        type: choice
        options: [beta, stable]
      percent:
        description: Share of the fleet, from 0 to 100
        default: "5"
      commit:
        description: The commit or tag to publish. Leave it empty to change only the share
# A release drops the updates that it takes for stale, so two must not overlap.
concurrency: release
permissions:
  contents: write
jobs:
  release:
    runs-on: ubuntu-latest
    environment: release
    steps:
      - uses: actions/checkout@v5
        with:
          fetch-depth: 0
      - run: cargo install --locked gitpack --features cli
      - name: Tag, prepare and push
        env:
          CHANNEL: ${{ inputs.channel }}
          PERCENT: ${{ inputs.percent }}
          COMMIT: ${{ inputs.commit }}
          RELEASE_KEY: ${{ secrets.RELEASE_KEY }}
          IMAGES: app-a.bin app-b.bin radio.bin settings.bin
          SIGNERS: release.pub
          FILES: ${{ runner.temp }}/files
        run: |
          (umask 077 && printf '%s\n' "$RELEASE_KEY" >"$RUNNER_TEMP/key")
          git config gpg.format ssh
          git config user.signingKey "$RUNNER_TEMP/key"
          git config user.name "Release job"
          git config user.email release@example.com
          mkdir "$FILES"
          ./release "$CHANNEL" "$PERCENT" "$COMMIT"
      # Or copy the file to your web server.
      - uses: actions/upload-artifact@v4
        with:
          name: ${{ inputs.channel }}
          path: ${{ runner.temp }}/files
