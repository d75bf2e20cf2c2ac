"""What every other folder uses: errors, option checks, product names, deviance and folds."""
