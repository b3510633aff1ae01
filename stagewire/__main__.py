from stagewire.cli import main

main()
