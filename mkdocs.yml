# For Zensical, which `make docs` runs
site_name: mgmw-gym
docs_dir: build/pages # `make docs` gathers them here, each at its place in the project
site_dir: build/site
use_directory_urls: false # so that it opens from the disk

theme: { font: false, features: [content.code.copy] }
markdown_extensions: [pymdownx.highlight, pymdownx.superfences, { toc: { permalink: true, toc_depth: 3 } }]
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            docstring_options: { warn_missing_types: false, returns_multiple_items: false, returns_named_value: false }
            filters: ["!^_", "!^(compiled|make_plan|stage|settings|shape|is_compiled|called_plans|has_memory|matched|in_order|in_bands|spells|check_mixing|plan_cost|has_proof_on|fills_slowly_on|adopt|rule_for|features|needs|rate_model|channel|placed|for_scenario|unused|origin)$"]
            inherited_members: true
            merge_init_into_class: true
            separate_signature: true
            show_root_heading: true
            show_source: false

nav:
  - Home: README.md
  - docs/tutorial.md
  - Terms: docs/terms.md
  - Networks: [docs/files.md, docs/scenarios.md, docs/sinr.md, docs/power.md, docs/extensions.md, docs/routing.md, docs/packets.md]
  - Evaluating: [docs/benchmark.md, docs/schedulers.md, docs/comparing.md, docs/theory.md, docs/publishing.md]
  - Learning: [docs/environments.md, docs/training.md, docs/libraries.md]
  - Evidence: [docs/results.md, baselines/LEADERBOARD.md, baselines/README.md, docs/methods.md, docs/proofs.md, docs/paper.md]
  - Reference: [docs/commands.md, docs/api.md, examples/README.md, docs/architecture.md, CHANGELOG.md]
