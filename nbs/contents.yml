# The order of the site's pages. A page that is not reached from here fails the build.
root: nbs/index
subtrees:
  - entries:
      - {file: README, title: "Install, results and limits"}
  - caption: Lessons
    entries: [{glob: nbs/lessons/*}]
  - caption: Reference
    entries: [{glob: nbs/reference/*}]
  - caption: Evidence
    entries: [{glob: nbs/articles/*}]
  - caption: Proofs
    entries: [{glob: nbs/proofs/*}]
  - caption: The source
    entries:
      - {file: nbs/source/01_grammar/00_overview, entries: [{glob: "nbs/source/01_grammar/*"}]}
      - {file: nbs/source/02_gp/00_overview, entries: [{glob: "nbs/source/02_gp/*"}]}
      - {file: nbs/source/03_fast/00_overview, entries: [{glob: "nbs/source/03_fast/*"}]}
      - {file: nbs/source/04_model/00_overview, entries: [{glob: "nbs/source/04_model/*"}]}
      - {file: nbs/source/05_sampler/00_overview, entries: [{glob: "nbs/source/05_sampler/*"}]}
      - {file: nbs/source/06_seasonal/00_overview, entries: [{glob: "nbs/source/06_seasonal/*"}]}
      - {file: nbs/source/07_series/00_overview, entries: [{glob: "nbs/source/07_series/*"}]}
      - {file: nbs/source/08_io/00_overview, entries: [{glob: "nbs/source/08_io/*"}]}
      - {file: nbs/source/09_fitting/00_overview, entries: [{glob: "nbs/source/09_fitting/*"}]}
      - {file: nbs/source/10_many/00_overview, entries: [{glob: "nbs/source/10_many/*"}]}
      - {file: nbs/source/11_views/00_overview, entries: [{glob: "nbs/source/11_views/*"}]}
      - {file: nbs/source/12_widgets/00_overview, entries: [{glob: "nbs/source/12_widgets/*"}]}
      - {file: nbs/source/13_studies/00_overview, entries: [{glob: "nbs/source/13_studies/*/*"}]}
      - {file: nbs/source/14_cli/00_overview, entries: [{glob: "nbs/source/14_cli/*"}]}
      - glob: nbs/source/*
  - caption: The project
    entries: [{file: CHANGELOG}, {file: CONTRIBUTING}, {file: seasonal_autogp/data/CREDITS}]
