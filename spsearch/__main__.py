from spsearch.cli.start import main

main()
